"""Codewords, and the ideal operators that check, correct, refresh and rotate them."""
