"""Series solutions of the electrode model, against which the finite elements are checked."""
