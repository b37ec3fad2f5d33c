"""The quadrig-trim board's firmware: main.py goes onto a Raspberry Pi Pico."""
