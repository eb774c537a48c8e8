"""A run as one HTML page. `record.py` collects it, and `page.py` writes it, which needs plotly."""
