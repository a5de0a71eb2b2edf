import gc
import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.svm import LinearSVC

import hazardmap as hm
from tests.landslide import studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def in_memory(path):
    with rasterio.open(path) as file:
        return hm.Raster(file.read(1, masked=True), transform=file.transform, crs=file.crs)


@pytest.fixture(scope="module")
def hills(tmp_path_factory):
    folder = studies.hills(tmp_path_factory.mktemp("hills")).parent
    dem, soil = in_memory(folder / "dem.tif"), in_memory(folder / "soil.tif")
    return dem, gpd.read_file(folder / "slides.gpkg"), {"soil": {"classes": soil}}


@pytest.fixture(scope="module")
def model(hills):
    return hm.LandslideModel("logistic", radius_m=300).fit(*hills)


def test_objects_in_memory_give_the_numbers_of_a_study_file_on_balakot(shared, tmp_path):
    """The grid is made up."""
    data = shared / "data" / "balakot"
    dem, landslides = in_memory(data / "AW3D30.tif"), gpd.read_file(data / "landslides.shp")
    geology, faults = (gpd.read_file(data / f"{n}.shp") for n in ("Geology", "Confirmed_faults"))
    places = landslides.representative_point().iloc[[5, 900, 2000, 3000]].to_crs(4326)
    buses = gpd.GeoDataFrame({"id": [1, 2, 3, 4]}, geometry=places.values)
    routes = [shapely.LineString(places.values[[a, b]]) for a, b in ((0, 1), (1, 2), (0, 3))]
    lines = gpd.GeoDataFrame({"id": list("ABC")}, geometry=routes, crs=4326)
    spots = [route.interpolate(at, normalized=True) for route in routes for at in (0.3, 0.5, 0.7)]
    towers = gpd.GeoDataFrame({"id": [f"T{n}" for n in range(9)]}, geometry=spots, crs=4326)
    for name, layer in {"buses": buses, "lines": lines, "towers": towers}.items():
        layer.to_file(tmp_path / f"{name}.gpkg")
    (tmp_path / "case.m").write_text(studies.CASE)
    (tmp_path / "study.toml").write_text(
        f"""terrain.dem = '{data}/AW3D30.tif'
        [landslide]
        inventory = '{data}/landslides.shp'
        method = "forest"
        factors.geology.classes = {{ path = '{data}/Geology.shp', field = "Name" }}
        factors.faults.distance_to = '{data}/Confirmed_faults.shp'
        [grid]
        case = "case.m"
        buses = "buses.gpkg"
        lines = "lines.gpkg"
        towers = "towers.gpkg"
        """
    )
    results = hm.run(tmp_path / "study.toml", tmp_path / "out")

    factors = {"geology": {"classes": geology, "field": "Name"}, "faults": {"distance_to": faults}}
    model = hm.LandslideModel(method="forest").fit(dem, landslides, factors)
    hazard = model.predict(dem, factors)
    case = hm.read_case(tmp_path / "case.m")
    ranked = hm.rank_assets(hazard, towers=towers, lines=lines, case=case, buses=buses)

    summary = results.summary["landslide"]
    assert model.validation_.auc == pytest.approx(summary["auc"])
    assert (list(hazard.thresholds), hazard.radius_m) == (summary["thresholds"], 1000)
    for name, raster in (("hazard", hazard), ("hazard_class", hazard.classes)):
        assert_array_equal(raster.read(), studies.read(results.files[f"landslide/{name}.tif"]))
    assert ranked.towers["risk"].max() > 0
    for name in ("towers", "lines"):
        expected = results.tables[f"landslide/{name}"].reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(ranked, name), expected)


def test_other_ground_gets_the_hazard_that_the_same_cells_had(model, hills):
    dem, _, factors = hills
    west = hm.Raster(dem.read()[:, :60], transform=dem.transform, crs=dem.crs)
    whole, part = model.predict(dem, factors), model.predict(west, factors)
    assert_allclose(part.read()[:, :59], whole.read()[:, :59], atol=1e-6)
    assert (part.thresholds, part.radius_m) == (whole.thresholds, 300)


def test_a_changed_factor_changes_the_map(model, hills):
    dem, _, factors = hills
    worst = hm.Raster(np.full(dem.shape, 2), transform=dem.transform, crs=dem.crs)
    changed = model.predict(dem, {"soil": {"classes": worst}}).read()
    assert np.nanmean(changed) > np.nanmean(model.predict(dem, factors).read()) + 0.05


def test_a_map_outlives_its_model_and_then_leaves_nothing(hills):
    hazard = hm.LandslideModel().fit(*hills).predict(hills[0], hills[2])
    folder = hazard._owner.path
    gc.collect()
    assert hm.rank_assets(hazard, towers=hills[1].head(3)).towers["hazard"].notna().all()
    del hazard
    gc.collect()
    assert not folder.exists()


def test_a_classifier_is_validated_like_any_method(hills):
    trees = ExtraTreesClassifier(10, min_samples_leaf=5)
    model = hm.LandslideModel(trees).fit(*hills)
    assert not hasattr(trees, "estimators_")
    assert 0.68 < model.validation_.auc < 0.9  # on its own landslides it would have over 0.9
    assert hm.LandslideModel(trees).fit(*hills).validation_ == model.validation_
    assert hm.LandslideModel(DummyClassifier()).fit(*hills).validation_.auc == 0.5


def test_a_classifier_runs_in_a_study_and_is_not_saved(hills, tmp_path):
    dem, landslides, factors = hills
    landslide = {"inventory": landslides, "factors": factors, "method": GaussianNB()}
    study = {"terrain": {"dem": dem}, "landslide": landslide, "grid": {"towers": landslides[:30]}}
    results = hm.run(study, tmp_path)
    assert results.summary["landslide"]["method"] == "GaussianNB"
    assert results.layers["towers"]["rank_worst"].notna().all()
    assert "landslide/model.json" not in results.files


def test_weak_results_come_with_a_warning(hills):
    with pytest.warns(UserWarning, match="not validated"):
        model = hm.LandslideModel().fit(hills[0], hills[1].head(9))
    assert np.isnan(model.validation_.auc)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda dem, slides, model: hm.LandslideModel(LinearSVC()), "no predict_proba"),
        (lambda dem, slides, model: hm.LandslideModel(GaussianNB), r"GaussianNB\(\)"),
        (lambda dem, slides, model: hm.LandslideModel("forrest"), "method"),
        (lambda dem, slides, model: hm.LandslideModel().predict(dem), "not fitted"),
        (lambda dem, slides, model: hm.LandslideModel().fit(dem.read(), slides), "Raster"),
        (
            lambda dem, slides, model: hm.LandslideModel().fit(
                dem, slides.set_crs(None, allow_override=True)
            ),
            "no CRS",
        ),
        (lambda dem, slides, model: model.predict(dem), "needs the factor 'soil'"),
        (lambda dem, slides, model: hm.rank_assets(dem, towers=slides), "no thresholds"),
    ],
)
def test_bad_input_is_named(call, words, hills, model):
    with pytest.raises(hm.InputError, match=words):
        call(hills[0], hills[1], model)


def test_an_inventory_that_cannot_carry_the_map_is_named_first_at_each_step(hills):
    dem, landslides, factors = hills
    corner = landslides.cx[:3000, -3000:]
    with pytest.warns(UserWarning, match="cannot carry") as fitting:
        model = hm.LandslideModel().fit(dem, corner, factors)
    other = {"soil": {"classes": hm.Raster(np.full(dem.shape, 1), dem.transform, dem.crs)}}
    with pytest.warns(UserWarning, match="spend nothing"):
        changed = model.predict(dem, other)
    with pytest.warns(UserWarning, match="cannot carry") as ranking:
        ranked = hm.rank_assets(model.predict(dem, factors), towers=landslides)
    assert all("cannot carry" in str(caught[0].message) for caught in (fitting, ranking))
    assert len(ranked.survey) == (ranked.towers["status"] == "no evidence").sum() > 0
    assert (changed.classes.read() == 4).any()


def test_a_classifier_that_cannot_be_fitted_is_bad_input(hills):
    with pytest.raises(hm.InputError, match="GaussianNB cannot be fitted: Number of priors"):
        hm.LandslideModel(GaussianNB(priors=[1.0])).fit(*hills)


def test_the_flaws_of_an_inventory_follow_its_model_to_other_ground(hills):
    dem, landslides, _ = hills
    model = hm.LandslideModel("logistic").fit(dem, landslides.assign(accuracy="50 km"))
    other = hm.Raster(dem.read()[::-1], transform=dem.transform, crs=dem.crs)
    with pytest.warns(UserWarning, match="spend nothing"):
        model.predict(other)


def test_a_factor_that_the_fit_lacked_is_named_on_the_ground_of_the_fit_too(model, hills):
    dem, _, factors = hills
    with pytest.warns(UserWarning, match="The factor rain is not used"):
        model.predict(dem, factors | {"rain": {"values": dem}})


def test_a_pickled_model_says_that_its_files_are_gone(hills):
    stored = pickle.dumps(hm.LandslideModel().fit(*hills))
    gc.collect()
    with pytest.raises(hm.InputError, match="working files are gone"):
        pickle.loads(stored).predict(hills[0], hills[2])
