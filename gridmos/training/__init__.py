"""From sums of cases to a trained model."""
