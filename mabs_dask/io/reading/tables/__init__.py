"""Tables as people save them: separators, headers, and the spelling of numbers and labels."""
