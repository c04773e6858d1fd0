"""Running a decoder on many syndromes: on threads, in processes or on Dask, and saving its answers."""
