"""What knows no gate and no model. Nothing in it is promised to users."""
