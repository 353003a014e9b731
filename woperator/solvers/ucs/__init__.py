"""The U-Curve Search of Reis, Ferreira and Barrera."""
