"""Components in which some links have no rotation, or are only a range.

`fit.py` fits all links together by least squares, from the first guesses of `start.py`.
`search.py` names the wrong links by that fit, and `determined.py` says which agents it really
places. A component of full poses alone takes the quicker way of `formation/faults`.
"""
