"""What stays only so that released programs and stored files go on working."""
