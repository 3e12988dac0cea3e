import re

import pytest
from matplotlib.figure import Figure

from coverlab import InputError, Sensor
from coverlab.coverage.families.angular.params import AngularParams
from coverlab.coverage.families.angular.plot import plot
from coverlab.inputs.maps.roads import read_roads
from coverlab.inputs.problem_tables import open_tables
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import collection, point

ROADS = "site,target,distance,weight\nA,01,5,1\nA,1,20,10\nB,1,10,10\nB,2,11,4\n"


@pytest.fixture
def files(tmp_path):
    def write(distances=ROADS, columns=None, skip_blank=None, **tables):
        params = {"max_range": 10, "budget": 1, "columns": columns, "skip_blank": skip_blank}
        for key, text in {"distances": distances, **tables}.items():
            params[key] = tmp_path / f"{key}.csv"
            params[key].write_text(text)
        return params

    return write


def test_distances_alone_make_an_instance_and_names_stay_text(files):
    record = run_method("angular", "compact", files())
    assert (record.objective, [(s.site, s.id) for s in record.placement]) == (5, [(1, "B")])
    (note,) = record.notes
    assert re.search(r"1 of the 3 .*distances\.csv: '2'", note)


def test_tables_are_joined_by_name_and_give_order_coordinates_and_weights(files):
    params = files(
        sites="no,depot,x,y\n1,C,9,9\n2,B,1,1\n3,A,2,2\n",
        targets="id,weight\n2,1\n1,1\n01,30\nfar,100\n",
    )
    record = run_method("angular", "compact", params)
    assert record.objective == 102
    assert [(s.site, s.id, s.x) for s in record.placement] == [(2, "A", 2)]


def test_names_that_look_the_same_are_one_place(files):
    roads = "site,target,distance\nA,Café Zoé,1\nB,Cafe\u0301\u00a0Zoé,1\n"
    assert make_instance("angular", files(roads)).targets.ids == ["Café Zoé"]


def test_a_list_of_names_serves_as_a_table(files):
    assert make_instance("angular", files(sites="site\nB\nA\n")).sites.ids == ["B", "A"]


def test_the_named_weight_wins_over_one_that_is_recognised(files):
    params = files(
        ROADS.replace("weight", "calls"), {"weight": "calls"}, targets="id,pop\n01,7\n1,7\n2,7\n"
    )
    assert make_instance("angular", params).weights.tolist() == [1, 10, 4]


def test_a_column_named_for_one_role_is_not_taken_for_another(files):
    params = files("facility,demand,distance\nA,70,1\nA,80,1\n", {"target": "demand"})
    assert make_instance("angular", params).weights.tolist() == [1, 1]


def test_a_skipped_site_takes_its_distances_with_it(files):
    params = files(sites="id,x,y\nB,,\nA,2,2\n", skip_blank=True)
    record = run_method("angular", "compact", params)
    assert (record.objective, [(s.site, s.id) for s in record.placement]) == (14, [(1, "A")])


@pytest.mark.parametrize("tables", [{}, {"sites": "id\nA\nB\n", "targets": "id\n01\n1\n2\n"}])
def test_a_blank_distance_is_out_of_range_on_request(files, tables):
    record = run_method("angular", "greedy", files(ROADS + "A,2,NA,4\n", skip_blank=True, **tables))
    assert record.objective == 5
    assert re.search(r"distances\.csv.*out of range: line 6", record.notes[0])


def test_a_guessed_encoding_of_the_names_is_noted(files):
    params = files()
    params["distances"].write_bytes(ROADS.replace("B", "Bé").encode("cp1252"))
    assert "was read as cp1252" in run_method("angular", "greedy", params).notes[0]


def test_without_coordinates_the_plot_shows_weight_by_distance(files):
    figure = Figure()
    plot(make_instance("angular", files()), [Sensor(1, sector=0)], figure)
    shares, distances, _ = figure.axes[0].patches[0].get_data()
    assert (shares * 15).tolist() == pytest.approx([0, 10, 14])
    assert distances[:3].tolist() == [0, 10, 11]
    assert figure.axes[0].get_title().startswith("1 sensor covers 66.7%")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"distances": ROADS + "A,2,-1,4\n"}, "line 6, column 'distance': '-1' is negative"),
        ({"distances": ROADS + "A,2,,4\n"}, "line 6, column 'distance': .*empty.*skip_blank"),
        ({"distances": ROADS + "B,2,3,4\n"}, "line 6, column 'target': '2' is listed twice"),
        ({"distances": ROADS + "A,2,3,5\n"}, "line 6, column 'weight': '5' differs"),
        ({"distances": ROADS + ",2,3,4\n"}, "line 6, column 'site': the cell is empty"),
        ({"distances": "from,to,distance\nA,B,1\n"}, r"problem\.columns\.site=NAME"),
        ({"targets": "id,weight\n1,1\n2,1\n"}, "'01' is not in targets.csv.*leading zeros"),
        ({"targets": "id\n01\n1\n2\n3\n"}, "targets.csv, line 5: the target has no weight"),
        (
            {"sites": "id,x,y\nA,0,0\nB,0,0\nA,1,1\n"},
            "line 4, column 'id': 'A' is also",
        ),
        (
            {"sites": "id,x,y\nA,0,0\nB,0,0\n", "targets": "id,lat,lon\n01,0,0\n1,0,0\n2,0,0\n"},
            "no declared coordinate system",
        ),
    ],
)
def test_refusals_name_the_row(files, tables, message):
    with pytest.raises(InputError, match=message):
        make_instance("angular", files(**tables))


@pytest.mark.parametrize("weight", [None, "POP2000", "demand"])
def test_san_francisco_runs_as_published(data, weight):
    folder = data / "san_francisco"
    params = {
        "distances": next(folder.glob("SF_network_*.csv")),
        "columns": {"site": "name", "target": "DestinationName"},
        "max_range": 5000,
        "budget": 4,
    }
    if weight:
        params["columns"]["weight"] = weight
        params["sites"] = next(folder.glob("SF_store_*.csv"))
        params["targets"] = next(folder.glob("SF_demand_*.csv"))
    record = run_method("angular", "compact", params)
    assert (record.status, record.metrics["covered_weight"]) == ("optimal", 875_247)
    assert all(sensor.id.startswith("Store_") for sensor in record.placement)


def pairs(instance):
    roads, sites, targets = instance.roads, instance.sites.ids, instance.targets.ids
    listed = zip(roads.site, roads.target, roads.distance, strict=True)
    return {sites[site] + targets[target]: distance for site, target, distance in listed}


ACROSS, DOWN = "p,q,r\nA,1,2.5,3\nB,4,5,6\n", "A,B\np,1,4\nq,2.5,5\nr,3,6\n"


@pytest.mark.parametrize(
    "given",
    [
        {"distances": "from," + ACROSS},
        {"distances": "," + ACROSS},
        {"distances": "Distance (km)," + ACROSS},
        {"distances": "Depots\n\n" + ("depot," + ACROSS).replace(",", ";").replace(".", ",")},
        {"distances": "site,p,q,r,Total\nA,1,2.5,3,6.5\nB,4,5,6,15\nTotal,5,7.5,9,21.5\n"},
        {"distances": "demand," + DOWN},
        {"distances": "to\\from," + DOWN},
        {"distances": "hut," + DOWN, "columns": {"target": "hut"}},
        {"distances": "from," + DOWN, "sites": "id\nA\nB\n"},
        {"distances": "," + DOWN, "targets": "hut,weight\np,1\nq,1\nr,1\n"},
    ],
)
def test_a_matrix_lists_every_pair(files, given):
    instance = make_instance("angular", files(**given))
    assert pairs(instance) == {"Ap": 1, "Aq": 2.5, "Ar": 3, "Bp": 4, "Bq": 5, "Br": 6}
    assert instance.weights.tolist() == [1, 1, 1]


def test_a_matrix_says_how_to_turn_it(files):
    note = make_instance("angular", files("hut," + DOWN)).targets.origin.notes[0]
    assert re.search(r"distances\.csv.*rows are sites.*problem\.columns\.target=hut", note)


@pytest.mark.parametrize("text", [",p,q\nA,1,2\nweight,7,8\n", "hut,pop,A,B\np,7,1,2\nq,8,3,4\n"])
def test_a_matrix_may_hold_the_weights(files, text):
    instance = make_instance("angular", files(text))
    assert (instance.targets.ids, instance.weights.tolist()) == (["p", "q"], [7, 8])


def test_a_target_with_no_route_stays_a_target(files):
    instance = make_instance("angular", files(",p,q,r\nA,1,inf,\nB,,Inf,NA\n", skip_blank=True))
    assert (pairs(instance), instance.targets.ids) == ({"Ap": 1}, ["p", "q", "r"])
    assert any("out of range: lines 2, 3" in note for note in instance.targets.origin.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",p,q\nA,1,2\nB,3,x\n", "line 3, column 'q': 'x' is not a finite"),
        (",p,q\nA,1,\nB,3,4\n", "line 2, column 'q': the cell is empty.*skip_blank"),
        (",p,q\nA,1,2\nweight,3,-4\n", "the weight of 'q': '-4' is negative"),
        (",p,p\nA,1,2\n", "2 columns called 'p'"),
        (",a,b,c\na,0,1,2\nb,,0,3\nc,,,0\n", "one side of its diagonal"),
        (
            "site,pop,p,q\nA,7,1,2\n",
            "weights.*sites.*problem.columns.target=site",
        ),
        ("from,to,minutes\n1,2,3\n2,1,4\n", "no column for 'site'"),
        ("a,b,c\nA,p,3\nB,q,4\n", "no column for 'site'"),
        ("a,b,c\n1,1,3\n1,2,4\n", "no column for 'site'"),
        (",a,b,c\n0,1,1,3\n1,1,2,4\n2,2,1,5\n3,2,2,6\n", "no column for 'site'"),
        (",a,b,c\n0,2,1,3\n1,1,2,4\n2,2,3,5\n3,1,1,6\n", "no column for 'site'"),
        ("home,depot,Drive time\nA,7,3\nB,8,4\n", "no column for 'site'.*If it is a matrix"),
        ("id,x,y\nA,1,2\nB,3,4\n", "no column for 'site'"),
    ],
)
def test_a_matrix_is_refused_by_cell_and_a_long_table_is_none(files, text, message):
    with pytest.raises(InputError, match=message):
        make_instance("angular", files(text))


def network(params):
    keys = AngularParams(**params)
    return read_roads(keys, open_tables(keys, "distances"))


@pytest.mark.parametrize(
    ("header", "row", "metres"),
    [
        ("InputID,TargetID,Distance", "{0},{1},{2}", None),
        ("origin_id,destination_id,entry_cost,network_cost,total_cost", "{0},{1},0,0,{2}", None),
        (
            "Name,OriginID,DestinationID,Total_Miles,Shape_Length",
            "{0} - {1},{0},{1},{2},9",
            1609.344,
        ),
        ("OriginOID,DestinationOID,DestinationRank,Total_Minutes", "{0},{1},1,{2}", None),
        (
            "OriginOID,OriginName,DestinationOID,DestinationName,Total_Kilometers",
            "1{0},{0},2{1},{1},{2}",
            1000,
        ),
        (
            "OriginOID,OriginName,DestinationOID,DestinationName,Total_Length",
            "{0},Depot,{1},{1},{2}",
            None,
        ),
        ("OBJECTID,IN_FID,NEAR_FID,NEAR_DIST,NEAR_RANK", "{0}{1},{0},{1},{2},1", None),
        ('"","from_id","to_id","travel_time_p50"', '"{0}{1}",{0},{1},{2}', None),
        ("site,target,distance_m", "{0},{1},{2}", 1),
        ("site,target,distance (ft)", "{0},{1},{2}", 0.3048),
    ],
)
def test_the_origins_of_a_routing_tool_are_the_sites(files, header, row, metres):
    listed = [(1, 1, 10), (1, 2, 20.5), (2, 3, 30)]
    found = network(files("\n".join([header, *(row.format(*own) for own in listed)])))
    assert (pairs(found), found.unit.metres) == ({"11": 10, "12": 20.5, "23": 30}, metres)


def test_the_note_on_origins_turns_the_table(files):
    text = "from_id,to_id,travel_time\nA,p,1\nA,q,2\n"
    note = network(files(text)).targets.origin.notes[0]
    columns = dict(re.findall(r"problem\.columns\.(\w+)=(\w+)", note))
    for named in (columns, {"site": "to_id"}, {"target": "from_id"}):
        assert pairs(network(files(text, named))) == {"pA": 1, "qA": 2}


def test_several_costs_are_offered_as_keys(files):
    text = "OriginID,DestinationID,Total_Minutes,Total_Toll\nA,p,1,7\n"
    with pytest.raises(InputError, match=r"=Total_Minutes or problem.columns.distance=Total_Toll"):
        network(files(text))
    assert pairs(network(files(text, {"distance": "Total_Toll"}))) == {"Ap": 7}


@pytest.mark.parametrize("blank", ["", "NULL"])
def test_qneat_has_no_cost_where_there_is_no_route(files, blank):
    found = network(files(f"origin_id,destination_id,total_cost\nA,p,4\nA,q,{blank}\n"))
    assert (pairs(found), found.targets.ids) == ({"Ap": 4}, ["p", "q"])


@pytest.mark.parametrize(("back", "own"), [(5, {"11": 0, "22": 0}), (6, {})])
def test_qgis_leaves_out_a_points_own_pair_within_one_layer(files, back, own):
    found = network(files(f"InputID,TargetID,Distance\n1,2,5\n2,1,{back}\n"))
    assert pairs(found) == {"12": 5, "21": back} | own


@pytest.mark.parametrize(
    "text",
    [
        "ID,7,8\n1,10.5,20\n2,30,40\n",
        "fid,ID,7,8\n1,1,10.5,20\n2,2,30,40\n",
        collection(
            [
                point([9, 50], ID=1, **{"7": 10.5, "8": 20}),
                point([9, 51], ID=2, **{"7": 30, "8": 40}),
            ]
        ),
    ],
)
def test_the_standard_matrix_of_qgis(files, text):
    assert pairs(network(files(text))) == {"17": 10.5, "18": 20, "27": 30, "28": 40}


def test_weights_beside_the_sites_of_a_matrix_are_not_the_targets(files):
    made = make_instance("angular", files("name,pop,p,q\nA,7,1,2\nB,9,3,4\n", sites="id\nA\nB\n"))
    assert (made.targets.ids, made.weights.tolist()) == (["p", "q"], [1, 1])


def test_the_corner_of_a_matrix_may_state_its_unit(files):
    assert network(files("Distance (km)," + ACROSS)).unit.metres == 1000


BARE = "site,target,distance\nA,p,1\nB,q,2\nA,r,3\n"
GAPS = "site,target,distance,pop\nA,p,1,5\nB,q,2,\nA,r,3,7\nB,r,4,\n"


@pytest.mark.parametrize(
    "tables",
    [
        {"distances": GAPS},
        {"distances": GAPS, "targets": "id\np\nq\nr\n"},
        {"distances": BARE, "targets": "id,pop\np,5\nq,NA\nr,7\n"},
        {"distances": BARE, "targets": "id,x,y,pop\np,0,0,5\nq,0,1,\nr,1,0,7\n"},
        {"distances": ",p,q,r\nA,1,2,3\nB,4,5,6\nweight,5,,7\n"},
    ],
)
def test_both_ways_past_a_blank_weight_work(files, tables):
    with pytest.raises(InputError, match=r"skip_blank=true.*problem\.columns\.weight=none"):
        make_instance("angular", files(**tables))
    skipped = make_instance("angular", files(**tables, skip_blank=True))
    assert (skipped.targets.ids, skipped.weights.tolist()) == (["p", "r"], [5, 7])
    assert skipped.sites.ids == ["A", "B"]
    assert any("skipped: 'q'" in note for note in skipped.targets.origin.notes)
    alike = make_instance("angular", files(**tables, columns={"weight": "none"}))
    assert alike.weights.tolist() == [1, 1, 1]
