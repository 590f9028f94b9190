"""A design joined to an estimator's output: each kind of fit meets the genetics' protocol and tests its terms."""
