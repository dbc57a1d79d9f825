"""Example scenes, a script for each, written as a user would write them."""
