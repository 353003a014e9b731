TrainOptions = train_model = None
