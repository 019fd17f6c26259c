"""Any input, as the one Dataset that a fit takes. Start at `reader.py`."""
