"""Before a board is built: choosing its parts, predicting its yield and planning its trims."""
