"""File formats. Each is a pure function from a binary or an image to bytes, and most have one back."""
