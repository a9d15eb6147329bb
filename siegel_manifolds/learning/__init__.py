"""What users construct: estimators, feature transformers and the registry."""
