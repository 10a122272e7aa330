"""Wu and Beliakov's method: allowable ranges, walks, strategies and the generator built on them."""
