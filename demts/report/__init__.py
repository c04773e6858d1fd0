"""From the figures of `analysis` to rows, text, pictures and the HTML page."""
