"""What the commands do on a link with packets. It is imported only for such a link."""
