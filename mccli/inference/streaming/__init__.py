"""`segment` for files of any size, and for surveys that are cut into many."""
