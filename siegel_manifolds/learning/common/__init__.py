"""What the estimators share. No pickle names these modules."""
