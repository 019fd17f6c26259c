"""Tables as people save them, from rows of text to blocks. Start at `tools.py`."""
