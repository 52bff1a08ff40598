"""Record the fits that OCBAS-Classifiers-v0 replays. Needs scikit-learn.

Every classifier is fitted to the same random splits of scikit-learn's digits data, so that a row
of the record is one replication under common random numbers.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import sklearn
from sklearn.datasets import load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.linear_model import RidgeClassifier
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from threadpoolctl import threadpool_limits

RECORD = Path(__file__).parents[2] / "ocbas_gym" / "problems" / "models" / "classifiers.npz"
TRAINING, TESTING = 600, 200
CLASSIFIERS = {
    "multinomial Bayes": MultinomialNB(),
    "Gaussian Bayes": GaussianNB(),
    "tree": DecisionTreeClassifier(random_state=0),
    "ridge": RidgeClassifier(),
    "LDA": LinearDiscriminantAnalysis(),
    "QDA, shrinkage 0.5": QuadraticDiscriminantAnalysis(solver="eigen", shrinkage=0.5),
    "1 neighbour": KNeighborsClassifier(1),
    "3 neighbours": KNeighborsClassifier(3),
    "9 neighbours": KNeighborsClassifier(9),
    "linear SVM": SVC(kernel="linear"),
    "cubic SVM": SVC(kernel="poly"),
    "RBF SVM, C=1": SVC(),
    "RBF SVM, C=10": SVC(C=10),
    "RBF SVM, gamma=0.01": SVC(gamma=0.01),
    "forest of 20": RandomForestClassifier(20, random_state=0),
    "100 extra trees": ExtraTreesClassifier(100, random_state=0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=1_000)
    parser.add_argument("--out", type=Path, default=RECORD)
    given = parser.parse_args()
    images, labels = load_digits(return_X_y=True)
    mistakes = np.zeros((len(CLASSIFIERS), given.splits), np.uint8)
    microseconds = np.zeros(mistakes.shape, np.uint32)
    with threadpool_limits(1):
        for split in range(-1, given.splits):  # the first pass pays for imports, and is redone
            order = np.random.default_rng(split + 1).permutation(len(labels))
            train, test = order[:TRAINING], order[-TESTING:]
            for design, classifier in enumerate(CLASSIFIERS.values()):
                started = time.process_time()
                guesses = classifier.fit(images[train], labels[train]).predict(images[test])
                microseconds[design, split] = 1e6 * (time.process_time() - started)
                mistakes[design, split] = np.count_nonzero(guesses != labels[test])
    np.savez_compressed(
        given.out,
        names=list(CLASSIFIERS),
        mistakes=mistakes,
        tested=TESTING,
        microseconds=microseconds,
        scikit_learn=sklearn.__version__,
    )


if __name__ == "__main__":
    main()
