PUBLISHED=()
train_published=None
