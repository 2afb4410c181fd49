"""From phase points to their moments: the equations, and the compiled path that runs them."""
