"""The check of a point against the model as written, on which every success rests."""
