"""Write the examples' tables from the copies that scikit-learn ships. Run it in this folder."""

from sklearn.datasets import load_breast_cancer, load_wine

wine = load_wine(as_frame=True).data
wine.drop(columns="alcohol").to_csv("wine_measurements.csv", index=False, float_format="%.10g")
wine["alcohol"].to_csv("wine_alcohol.csv", index=False, float_format="%.10g")

cancer = load_breast_cancer(as_frame=True)
means = cancer.data.filter(like="mean ").rename(columns=lambda name: name.removeprefix("mean "))
means.to_csv("tumour_measurements.csv", index=False, float_format="%.10g")
(1 - 2 * cancer.target).rename("malignant").to_csv("tumour_diagnoses.csv", index=False)
