"""Users' files: read by content, as people save them."""
