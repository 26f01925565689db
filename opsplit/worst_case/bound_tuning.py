tuned_for=0
