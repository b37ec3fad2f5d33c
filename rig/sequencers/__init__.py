"""A station inside other people's test sequencers."""
