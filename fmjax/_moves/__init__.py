"""Wu and Beliakov's method: allowable ranges, walks and the generator built on them."""
