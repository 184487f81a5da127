"""What all learners share: the task, its working scale, and their blend."""
