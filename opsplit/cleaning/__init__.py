"""Making a candidate fit to be judged. Any heuristic may be used here, since the judge tests what comes out."""
