"""Problems with known answers, and the means to judge a point on each."""
