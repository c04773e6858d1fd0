"""Running a decoder on many syndromes, and saving its answers."""
