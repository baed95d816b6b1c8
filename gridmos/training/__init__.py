"""From cases to a trained model: their sums, the folds, and the judging of a method's fit."""
