"""All that one must read to believe a proof or a counterexample. It holds no solver and no search.

1. `reading` turns a program into a `step`: lines of sums, products with maps, and points on the graphs of operators.
   `classes` gives each operator and map its constants.
2. `interpolation` runs a step on unknown vectors, and states each inequality that the classes imply. `algebra` is its
   arithmetic in fractions. These two need only the standard library, and `Proof.script()` quotes them.
3. `claims` says which inequalities make a rate or convergence, and checks that a proof adds up to them.
4. `failure` checks that a linear problem is in the classes, and that the method does not converge on it.
5. For a bound, `measuring` and `scalars` read the start, the measures and the scalars too, into `routines`. `bounds`
   says what is claimed after N steps or for all k, and checks it, with `polynomials` for coefficients that depend on k.
   These two also need only the standard library, and are quoted.

The rest of the package only proposes what these check. The constants of data come from `operators/`, as safe bounds.
"""
