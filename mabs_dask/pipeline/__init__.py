"""The stages in order: fitting, prediction and simulation."""
