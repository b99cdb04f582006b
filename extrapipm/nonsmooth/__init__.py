"""Problems with kinks: finding them, and a bundle method that takes over there."""
