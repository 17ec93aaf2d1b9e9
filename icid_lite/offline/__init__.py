"""Methods for a whole recording. The online detector imports none of them."""
