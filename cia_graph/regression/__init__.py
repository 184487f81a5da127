"""Prediction sets for single labels, around any scikit-learn regressor."""
