"""The HTML report, made from a stored run alone."""
