"""Titles, units and notes are skipped, each with a note. Data are never skipped."""

import itertools

import pytest

from sopt.compiler.tables import TableError

TABLES = {
    "numbers": "name,price,hours\nsaw,100,1.5\ndrill,155,0.78\nmill,90,1.1\n",
    "mixed": "shape,steel,weight,d,Ix\nW8X10,A36,10,7.89,30.8\nW8X13,A992,13,7.99,39.6\n",
    "narrow": "name,price\nsaw,100\nband saw,155\nmill,90\n",
    "numeric keys": "size,cost,life\n10,5.5,3\n12,6.5,4\n16,8,6\n",
    "labels": "name,colour,finish\npine,red,matt\noak,dark brown,gloss\nash,white,matt\n",
    "one row": "name,price,hours\nsaw,100,1.5\n",
}
TITLES = ["", "Catalogue\n", "Acme parts\nAutumn 2024\n\n", "\n\n# exported today\n", "Supplier:,Acme\nYear:,2024\n\n"]
FEET = [
    "",
    "\nPrices exclude tax\n",
    "Source: the maker's handbook, 2017\n",
    "* on request\n\n",
    "All prices are in euros, without tax.\n",
    "\nNotes\n(1) Made to order\n",
]


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("padded", [False, True])
def test_titles_and_notes_are_skipped_with_a_note(read, cells, name, padded):
    clean = TABLES[name]
    expected = cells(read(clean))
    for title, foot in itertools.product(TITLES, FEET):
        lines = (title + clean + foot).splitlines()
        if padded:  # As a spreadsheet saves it, from its second column on.
            lines = [f'"{line}"' if ", " in line else line for line in lines]
            lines = ["," + line + "," * (8 - line.count(",") + line.count(", ")) for line in lines]
        table = read("\n".join(lines))
        assert cells(table) == expected, (title, foot)
        assert len(table.notes) == len([line for line in (title + foot).splitlines() if line]), (title, foot)


def slips(row):
    cells = row.split(",")
    for column in range(1, len(cells)):
        for slip in ("", "1O5", "tbd", "kg", "12 kg", "(12)", "on request", "see note: 1"):
            yield ",".join([*cells[:column], slip, *cells[column + 1 :]])
    yield from (cells[0], cells[0] + "," * (len(cells) - 1), "*" + row, "#" + row, row.replace(",", " ", 1))
    yield from (separator.join(cells) for separator in " ;\t")
    yield from (",".join([cells[0]] + [slip] * (len(cells) - 1)) for slip in ("-", "?", "tbd", "call us", "1O"))


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_mistyped_row_is_kept_or_refused(read, name, gap):
    header, *rows = TABLES[name].splitlines()
    lost = []
    for position, row in enumerate(rows):
        for slip in slips(row):
            try:
                table = read("\n".join([header, *rows[:position], gap + slip, *rows[position + 1 :]]))
            except TableError:
                continue
            if len(table) != len(rows) or table.key.name != header.split(",")[0]:
                lost.append(slip)
    assert not lost


@pytest.mark.parametrize(
    "units",
    [",EUR,h", "-,[€],[h]", "unit,$/kg,mm^4", ",(widgets),-", ",lb/ft,in²", "text,kN·m,10^6 mm4", ",%,1", "-,-,-"],
)
def test_a_row_of_units(read, cells, units):
    header, body = TABLES["numbers"].split("\n", 1)
    table = read(f"{header}\n{units}\n{body}")
    assert (table.lines, cells(table)) == ((3, 4, 5), cells(read(TABLES["numbers"])))
    assert table.notes[0].startswith("skipped row 2")


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("size,cost\nmm,EUR\n10,5\n12,6\n", (10, 12)),
        ("size\nmm\n10\n12\n", (10, 12)),
        ("size\n1O\n12\n14\n", ("1O", "12", "14")),
        ("Sizes in stock\n\nsize\n10\n12\n\nmore on request\n", (10, 12)),
        ("rule\nfifo\nm\nshortest job goes first\n", ("fifo", "m", "shortest job goes first")),
        ("unit,symbol\nmetre,m\nsecond,s\nnote,\n", ("metre", "second", "note")),
        ("name,colour\npine,\noak,\nash,white\n", ("pine", "oak", "ash")),
        (",colour\npine,red\noak,brown\n", ("pine", "oak")),
        (",a,b\nx,1,2\ny,3,4\n", ("x", "y")),
        ("name,price,\nsaw,1,\ndrill,2,new\nmill,3,old\n", ("saw", "drill", "mill")),
        ("plant,2023,2024\nnorth,5,6\nsouth,7,8\n", ("north", "south")),
        ("bar,d\n#3,0.375\n#4,0.5\n#5,\n", ("#3", "#4", "#5")),
        ("Name:,Price:\nsaw,1\ndrill,2\n", ("saw", "drill")),
        ("name,a,b\nx,1,2\n\nname,a,b\n-----\n# heavy ones\ny,3,4\n", ("x", "y")),
        ("name,a,b\nx,1,2\ny,3,4\nTotal,4,6\n\nAll figures are net.\n", ("x", "y")),
        ("name,a,b\nx,1,2\nTotal,3,4\ny,5,6\n", ("x", "Total", "y")),
        ("Beams, 2024 edition\nname,a,b\nx,1,2\ny,3,4\n", ("x", "y")),
        ("Supplier,Acme\nYear,2024\n\nname,a,b\nx,1,2\ny,3,4\n", ("x", "y")),
        ("name,a,b\nx,1,2\ny,3,4\nValues from the manual, 16th ed.\n", ("x", "y")),
        ("name,a,remark\nx,1\ny,2,new\nz,3\n", ("x", "y", "z")),
        ("```\nname,a\nx,1\ny,2\n```\n", ("x", "y")),
    ],
)
def test_which_rows_are_data(read, text, keys):
    assert read(text).keys == keys


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",Size,,Cost\nname,d,b,price\nx,1,2,3\n", "spread over several rows.*`header 2`"),
        ("name,Size,,Cost\n,depth,width,price\nx,1,2,3\n", "spread over several rows.*`header 2`"),
        ("name,a,b\nx,A,B\ny,1,2\nz,3,4\n", "row 2.*`header 1`"),
        ("name,outer,inner\npart,width,height\nx,1,2\n", "spread over several rows"),
        ("Supplier,Acme\n\nname,price\nx,1\ny,2\n", "could be the header.*`header 3`"),
        ("name,colour,\npine,red,matt\noak,brown,gloss\n", "could be the header.*`header 1`"),
        ("Rules\n\nrule\nfifo\nspt\n", "could be the header.*`header 3`"),
        ("name,a,b\nx,1,2\ny,3,4\n\nname,a,b,c\nz,1,2,3\n", "could be the header.*`header 1` or `header 5`"),
        ("saw,100,1.5\ndrill,155,0.78\n", "row 1.*looks like data.*`header 1`"),
        ("name,a,b\nx,1,5,2\ny,3,4\n", "row 2.*4 cells, but the header has 3"),
        ("name,a,b\nx,1,5,2\ny,3,5,4\n", "row 2.*4 cells, but the header has 3"),
        ("name,a,b,\nx,1,2,\ny,3,5,4\n", "row 3.*4 cells, but the header has 3"),
        ("name,a,b\nx,1,\ny,3,5,\nz,1,2\n", "row 3.*4 cells, but the header has 3"),
        ("name,a,b\nx,1,2\ny,4\nz,5,6\n", "row 3.*2 cells, but the header has 3"),
        ("name,a,b\nx,1,2\nz,5,6\ny;3;4\n", "row 4.*put a comma"),
        ("name\nSmith, J\nDoe, J\nLee\nKim\nRoy\n", "row 2.*2 cells, but the header has 1"),
    ],
)
def test_doubt_is_an_error_with_a_way_out(read, text, message):
    with pytest.raises(TableError, match=message):
        read(text)


@pytest.mark.parametrize(
    "legend", ["# ,a - depth,b - width\n#\n", "# by Smith, Lee, Kim, Roy\n# 1, 2, 3, 4, 5\n", "// a;b;c\n// d;e;f\n"]
)
@pytest.mark.parametrize("keyed", [False, True])
def test_comments_above_the_header(read, cells, legend, keyed):
    assert cells(read(legend + TABLES["narrow"], keyed=keyed)) == cells(read(TABLES["narrow"]))


@pytest.mark.parametrize("header", ["# n,a,b", "#,a,b", "# legend\n# n,a,b\n,mm,kg"])
def test_a_header_that_starts_like_a_comment(read, header):
    assert read(f"{header}\n1,5,6\n2,7,8\n").find("b").cells == (6, 8)


@pytest.mark.parametrize("last", ["Mean,2,20", "Total,1,1", "合計,6,60"])
def test_a_summary_is_no_run(read, last):
    with pytest.raises(TableError, match=r"row 5.*not like a run"):
        read(f"sample,x,y\nA,1,10\nB,2,15\nC,3,35\n{last}\n", keyed=False)


def test_header_settles_the_doubt(read, cells):
    text = "name,Size,,Cost\n,depth,width,price\nx,1,2,3\n"
    assert cells(read(text, header=2)) == {"name": ["x"], "depth": [1], "width": [2], "price": [3]}
    assert read(text, header=1).row(0) == {"name": "x", "Size": 1, "column 3": 2, "Cost": 3}
    assert read("from,5,9\nx,1,2\n", header=1).row(0) == {"from": "x", "5": 1, "9": 2}
    with pytest.raises(TableError, match="`header 9` names a row that holds nothing"):
        read(text, header=9)


@pytest.mark.parametrize("title", ["", "Monday's runs\n"])
@pytest.mark.parametrize(
    ("rows", "times"),
    [
        ("1,fifo,\n2,fifo,\n", [None, None]),
        ("1,fifo,2.5\n1,fifo,2.5\n,spt\n", [2.5, 2.5, None]),
        (",fifo,failed\n2,spt,3\n,spt,4\n", ["failed", 3, 4]),
        ("1,,\n2,,\n", [None, None]),
        ("", []),
    ],
)
def test_results_need_no_key(read, title, rows, times):
    assert list(read(f"{title}_trial,rule,time\n{rows}", keyed=False).find("time").cells) == times


STACKED = "Section,Mass,Inertia,,Modulus,\n,,y-y,z-z,y-y,z-z\n,kg/m,cm4,cm4,cm3,cm3\nB100,8.1,170,16,34,6\n"


def test_names_that_repeat_in_a_header_of_two_rows_are_joined(read):
    names = ["Section", "Mass", "Inertia y-y", "Inertia z-z", "Modulus y-y", "Modulus z-z"]
    table = read(STACKED, header=2)
    assert table.row(0) == dict(zip(names, ["B100", 8.1, 170, 16, 34, 6]))
    with pytest.raises(TableError, match="could be 'Inertia y-y' or 'Modulus y-y'"):
        table.find("y-y")


def test_a_joined_name_also_finds_a_column_that_keeps_its_own(read):
    assert read(STACKED, header=1).find("Modulus z-z").name == "column 6"
    assert read("name,Size,,Cost\n,depth,width,price\nx,1,2,3\n", header=2).find("Size width").name == "width"
