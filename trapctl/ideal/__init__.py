"""The ideal model: a Program run with perfect, instant operators. It is the compiler's specification."""
