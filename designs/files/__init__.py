"""Reading what people type: text in any encoding, numbers with prefixes, TOML tables."""
