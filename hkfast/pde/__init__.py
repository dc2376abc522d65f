"""Solves the mean-field equation, a nonlinear Fokker-Planck (McKean-Vlasov) equation."""
