"""`modeler lab`: a page in the browser. `server.py` serves it, and `study.py` computes what it shows."""
