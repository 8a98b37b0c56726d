"""The way from a capture to the packets in it; `stream.py` joins the stages."""
