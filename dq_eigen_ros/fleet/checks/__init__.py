"""What the inputs hold against a report, and advice on the settings that would read them."""
