"""The search for a good schedule of a CSS code's CNOTs."""
