"""A second opinion on stored runs from the simulator UXsim, in which queues take up room."""
