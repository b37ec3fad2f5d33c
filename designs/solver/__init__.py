"""The one AC solver."""
