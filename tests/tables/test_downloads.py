"""Publishers' layouts, with invented values, and the archives that they come in."""

# ruff: noqa: E501  A download's lines stay whole.
import csv
import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from epi_envs.errors import InputError
from epi_envs.tables import archives

NEW = np.array([1200, 3400, 900, 2600])
MONDAYS = pd.date_range("2020-12-21", periods=4, freq="7D")
# A header, and the rows for one date. Each has `n` new cases, of which `a` and `b` are two parts.
LAYOUTS = {
    "who": (
        "Date_reported,Country_code,Country,WHO_region,New_cases,Cumulative_cases,New_deaths",
        "{day:%F},NA,Namibia,AFRO,{n},{total},3", "{day:%F},PE,Peru,AMRO,{a},{total},1",
    ),
    "ecdc daily": (
        "dateRep,day,month,year,cases,deaths,countriesAndTerritories,geoId,countryterritoryCode,popData2019",
        "{day:%d/%m/%Y},{day.day},{day.month},{day.year},{n},2,Namibia,NA,NAM,2500000",
        "{day:%d/%m/%Y},{day.day},{day.month},{day.year},{a},2,South_Africa,ZA,ZAF,58000000",
    ),
    "ecdc weekly": (
        "country,country_code,continent,population,indicator,weekly_count,year_week,rate_14_day,cumulative_count,source",
        "Namibia,NAM,Africa,2500000,cases,{n},{day:%G-%V},1.5,{total},Epidemic intelligence",
        "Namibia,NAM,Africa,2500000,deaths,{b},{day:%G-%V},0.5,{b},Epidemic intelligence",
        "Africa (total),,Africa,1300000000,cases,{total},{day:%G-%V},2.5,{total},Epidemic intelligence",
    ),
    "ecdc weekly, by report": (
        "dateRep,year_week,cases_weekly,deaths_weekly,countriesAndTerritories,geoId,countryterritoryCode",
        "01/02/2021,{day:%G-%V},{n},4,Namibia,NA,NAM",
    ),
    "fluview": (
        "VISITS FOR INFLUENZA-LIKE ILLNESS\nREGION TYPE,REGION,YEAR,WEEK,% WEIGHTED ILI,AGE 0-4,AGE 65,ILITOTAL,TOTAL PATIENTS",
        "States,Georgia,{day:%G,%V},X,X,X,{a},90000", "States,Ohio,{day:%G,%V},X,X,X,{b},80000",
        "States,Florida,{day:%G,%V},X,X,X,X,X",
    ),
    "fluview laboratories": (
        "REGION TYPE,REGION,YEAR,WEEK,TOTAL SPECIMENS,TOTAL A,TOTAL B,PERCENT POSITIVE",
        "National,X,{day:%G,%V},70000,{a},{b},2.5",
    ),
    "uk": (
        "areaCode,areaName,areaType,date,newCasesBySpecimenDate,cumCasesBySpecimenDate",
        "E92,England,nation,{day:%F},{a},", "W92,Wales,nation,{day:%F},{b},",
        "E12,London,region,{day:%F},{b},",
    ),
    "uk in 2020": (
        "Area name,Area code,Area type,Specimen date,Daily lab-confirmed cases,Cumulative lab-confirmed cases",
        "England,E92,Nation,{day:%F},{n},{total}", "London,E12,Region,{day:%F},{b},{b}",
    ),
    "ukhsa": (
        "theme,topic,geography_type,geography,metric,sex,age,stratum,year,epiweek,date,metric_value",
        "infectious,COVID-19,Nation,England,COVID-19_cases_casesByDay,all,all,default,2020,1,{day:%F},{n}",
        "infectious,COVID-19,Nation,England,COVID-19_cases_rateRollingMean,all,all,default,2020,1,{day:%F},1.5",
    ),
    "italy": (
        "data,stato,codice_regione,denominazione_regione,lat,totale_positivi,nuovi_positivi,totale_casi,note",
        "{day:%F}T17:00:00,ITA,03,Lombardia,45.5,77,{a},{total},", "{day:%F}T17:00:00,ITA,02,Vallée d'Aoste,45.7,7,{b},0,",
    ),
    "rki": (
        "IdLandkreis,Altersgruppe,Geschlecht,Meldedatum,Refdatum,NeuerFall,AnzahlFall,AnzahlTodesfall",
        "1001,A15-A34,M,{day:%Y/%m/%d} 00:00:00,2020/12/01 00:00:00,0,{rest},0",
        *["1002,A80+,W,{day:%Y/%m/%d} 00:00:00,2020/12/01 00:00:00,1,2,0"] * 2,
        "1002,A80+,W,{day:%Y/%m/%d} 00:00:00,2020/12/01 00:00:00,-1,-1,0",
    ),
    "rki incidence": (
        "Meldedatum,Altersgruppe,Bevoelkerung,Faelle_gesamt,Faelle_neu,Inzidenz_7-Tage",
        "{day:%F},00+,83000000,{total},{n},1.5", "{day:%F},00-04,4000000,{total},{b},0.5",
    ),
    "dhis2": (
        "dataelement,period,orgunit,categoryoptioncombo,attributeoptioncombo,value,storedby,lastupdated",
        "aB3dE6gH9jK,{day:%GW%V},zY8xW5vU2tS,cC1,dD1,{a},nurse,2021-02-01T10:00:00",
        "aB3dE6gH9jK,{day:%GW%V},zY8xW5vU2tS,cC2,dD1,{b},clerk,2021-02-03T10:00:00",
    ),
    "dhis2 pivot": (
        "periodid,periodname,periodcode,organisationunitid,organisationunitname,Cases",
        "{day:%GW%V},Week {day:%V},{day:%GW%V},aB3,Hill,{a}", "{day:%GW%V},Week {day:%V},{day:%GW%V},cD4,Lake,{b}",
    ),
    "canada": (
        "pruid,prname,prnameFR,date,numconf,numtotal,numtoday",
        "35,Ontario,Ontario,{day:%d-%m-%Y},1,{total},1", "1,Canada,Canada,{day:%d-%m-%Y},1,{total},1",
    ),
}  # fmt: skip


def download(name):
    header, *rows = LAYOUTS[name]
    lines = [
        row.format(day=day, n=n, a=n - b, b=b, rest=n - 4, total=total)
        for day, n, b, total in zip(MONDAYS, NEW, (90, 20, 300, 10), NEW.cumsum(), strict=True)
        for row in rows
    ]
    return "\n".join([header, *lines, ""])


def saved(text, form):
    """As a spreadsheet in another locale would save it."""
    rows = list(csv.reader(io.StringIO(text)))
    if form == "semicolons":
        spelled = {str(n): f"{n:,}".replace(",", ".") for n in (*NEW, *NEW.cumsum())}
        spelled |= {text: text.replace(".", ",") for text in ("0.5", "1.5", "2.5", "45.5", "45.7")}
        return "\r\n".join(";".join(spelled.get(c, c) for c in row) for row in rows).encode(
            "cp1252"
        )
    if form == "tabs":
        return "\n".join(map("\t".join, rows)).upper().encode("utf-16")
    return gzip.compress(text.encode()) if form == "gzip" else text.encode()


@pytest.mark.parametrize("form", ["plain", "semicolons", "tabs", "gzip"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_publishers_layout_gives_its_cases(read, tmp_path, name, form):
    (path := tmp_path / "download").write_bytes(saved(download(name), form))
    found = read(path, "Namibia" if name.startswith(("who", "ecdc")) else None)
    new = np.diff(found.values, prepend=0) if found.running else found.values.to_numpy()
    days = MONDAYS - pd.Timedelta(days=int(name.startswith("fluview")))
    assert (new.tolist(), list(found.values.index)) == (NEW.tolist(), list(days))


@pytest.mark.parametrize("name", ["rki", "fluview", "uk", "italy"])
def test_a_national_publisher_has_no_other_countrys_rows(read, name):
    with pytest.raises(InputError, match="no rows for 'Peru'"):
        read(download(name), "Peru")


def test_two_dates_for_the_same_cases_are_a_question(read):
    text = "areaType,areaName,date,newCasesByPublishDate,newCasesBySpecimenDate\n"
    with pytest.raises(InputError, match="--column cases=newCasesByPublishDate"):
        read(text + "overview,UK,2021-01-01,5,6\noverview,UK,2021-01-02,4,3\n")


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_zip_gives_its_one_table_or_asks_which(read, tmp_path):
    book, sheet = openpyxl.Workbook(), io.BytesIO()
    for row in (["week", "new_cases"], [1, 8], [2, 6]):
        book.active.append(row)
    book.save(sheet)
    members = {
        "README.txt": "Terms of use",
        "__MACOSX/._a.csv": "\0",
        "in/a.csv": "week,new_cases\n1,5\n",
    }
    assert list(read(zipped(tmp_path / "one.zip", members)).values) == [5]
    path = zipped(tmp_path / "two.zip", members | {"b.xlsx": sheet.getvalue()})
    with pytest.raises(InputError, match="--sheet"):
        read(path)
    assert [list(read(path, sheet=name).values) for name in ("a.csv", "b")] == [[5], [8, 6]]


def test_archives_that_cannot_be_read(read, tmp_path, monkeypatch):
    text = download("uk").encode()
    (cut := tmp_path / "cut.gz").write_bytes(gzip.compress(text)[:-20])
    for path, words in (
        (cut, "cut short"),
        (zipped(tmp_path / "a.zip", {"a.pdf": "%PDF"}), "holds no CSV"),
        (zipped(tmp_path / "b.zip", {"a.csv": gzip.compress(text)}), "archive other than"),
        (zipped(tmp_path / "c.zip", {"a.csv": text}, zipfile.ZIP_BZIP2), "unusual method"),
    ):
        with pytest.raises(InputError, match=words):
            read(path)
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 1.5 * len(text))
    with pytest.raises(InputError, match="unpacked, holds more than"):
        read(zipped(tmp_path / "d.zip", {"a.csv": text, "b.csv": text}))


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space as Linux does")
def test_an_archive_past_the_limit_is_refused_under_a_cap_on_memory(tmp_path):
    (path := tmp_path / "huge.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2_500_000) * 500)
    script = f"""
import resource
from epi_envs.tables import read_strategies
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 100_000_000,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (15, 15))
read_strategies({str(path)!r})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "unpacked, holds more than 300 MB" in done.stderr.splitlines()[-1]
