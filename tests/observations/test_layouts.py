"""One report in each producer's layout: 5 m s-1 from 270 at noon UTC, gusting to 10."""
# ruff: noqa: E501

import logging

import numpy as np
import pandas as pd
import pytest

from gridmos.core.errors import GridmosWarning, InputError
from gridmos.observations import layouts, read_observations, read_stations

pytestmark = pytest.mark.filterwarnings("ignore::gridmos.GridmosWarning")
NAN = np.nan
LCD = "STATION,DATE,SOURCE,HourlySeaLevelPressure,HourlyWindDirection,HourlyWindGustSpeed,HourlyWindSpeed,REM,SOURCE\n"
ECCC = '"Date/Time","Wind Dir (10s deg)","Wind Spd (km/h)","Stn Press (kPa)","Hmdx"\n'
FRANCE = "NUM_POSTE;NOM_USUEL;AAAAMMJJHH;U;FF;QFF;DD;FXI;PMER;DIR\n"
NDBC = "#YY  MM DD hh mm WDIR WSPD GST   PRES\n#yr  mo dy hr mn degT m/s  m/s    hPa\n"
BOM_MINUTE = "hd,Station Number," + "".join(f"Year Month Day Hour Minutes in YYYY,MM,DD,HH24,MI format in {zone} time," for zone in ("Local", "Local standard", "Universal coordinated")) + "Wind (1 minute) speed in km/h,Wind (1 minute) speed quality,Wind (1 minute) direction in degrees true,Wind (1 minute) direction quality,Maximum wind gust (over 1 minute) in km/h,Maximum wind gust (over 1 minute) quality,#\n"  # fmt: skip

# layout: the file, the station, the gust, the pressure, and any options. A row at 13 UTC must fail.
# fmt: off
REPORTS = {
    "ncei-lcd": (LCD + "72530094846,2020-01-31T06:00:00,7,29.92,270,22.37,11.18,MET10 METAR KORD 311200Z 27010G19KT,7\n72530094846,2020-01-31T07:00:00,7,,270,,60s,,7", "72530094846", 10, 1013.2, {}),
    "ncei-lcd-2": (LCD + "USW00094846,2020-01-31T06:00:00,7,1013.2,270,10,5,,7", "USW00094846", 10, 1013.2, {"timezone": "CST"}),
    "ncei-ghcnh": ("STATION|DATE|wind_direction|wind_speed|wind_speed_Quality_Code|wind_speed_Source_Code|wind_gust\nX|2020-01-31T12:00:00|270|5|5|343|10\nX|2020-01-31T13:00:00|270|5|5|220|\nX|2020-01-31T14:00:00|270|5|C|343|\nX|2020-01-31T15:00:00|270|5|U|343|", "X", 10, NAN, {}),
    "aviationweather": ("No errors\n2 results\nraw_text,station_id,observation_time,wind_dir_degrees,wind_speed_kt,wind_gust_kt,sky_cover,sky_cover\nKORD 311200Z 27010G19KT,KORD,2020-01-31T12:00:00Z,270,9.72,19.44,FEW,BKN", "KORD", 10, NAN, {}),
    "iowa-mesonet": ("station,valid,drct,sped,gust,peak_wind_gust,mslp\nORD,2020-01-31 12:00,270,11.18,19.44,40,1013.2", "ORD", 10, 1013.2, {}),
    "synoptic": ("Station_ID,Date_Time,wind_speed_set_1,wind_direction_set_1,wind_gust_set_1,weather_set_1d\n,,Miles/hour,Degrees,Miles/hour,text\nWBB,01/31/2020 05:00 MST,11.18,270,22.37,Rain,Fog\nWBB,01/31/2020 06:00 MST,,,,Rain", "WBB", 10, NAN, {}),
    "noaa-coops": ("Date Time, Speed, Direction, Direction, Gust, X, R \n2020-01-31 12:00,5,270.00,W,10,0,0\n2020-01-31 13:00,50,270.00,W,60,0,1", "41001", 10, NAN, {"station": "41001"}),
    "noaa-coops-web": ("Date,Time (GMT),Wind Speed (kn),Wind Dir (deg),Wind Gust (kn),Baro (mb)\n2020/01/31,12:00,9.72,270,19.44,1001", "41001", 10, NAN, {"station": "41001"}),
    "ndbc": (NDBC + "2020 01 31 12 00 270  5.0 10.0 1013.2\n2020 01 31 13 00 999 99.0 99.0 9999.0", "41001", 10, 1013.2, {}),
    "eccc": ('"Climate Identifier","8202251"\n\n' + ECCC + '"2020-01-31 08:00","27","18","99.8",""\n"2020-01-31 09:00"', "8202251", NAN, NAN, {"timezone": "UTC-04:00"}),
    "eccc-geomet": ("x,y,CLIMATE_IDENTIFIER,LOCAL_DATE,UTC_DATE,WIND_DIRECTION,WIND_SPEED\n-63,44,8202251,2020-01-31 08:00:00,2020-01-31T12:00:00,27,18", "8202251", NAN, NAN, {}),
    "dwd": ("STATIONS_ID;MESS_DATUM;QN_3;   F;   D;eor\n   44;2020013112;   10;   5.0; 270;eor\n   44;2020013113;   10;-999;-999;eor", "44", NAN, NAN, {}),
    "dwd-10-minutes": ("STATIONS_ID;MESS_DATUM;  QN;FF_10;DD_10;eor\n44;202001311200;3;5.0;270;eor", "44", NAN, NAN, {}),
    "meteofrance-hourly": (FRANCE + "59343001;LILLE;2020013112;86;5.0;1;270;10.0;1013.2;12\n59343001;LILLE;2020013113;86;40;2;270;;;12", "59343001", 10, 1013.2, {}),
    "meteofrance-hourly-overseas": (FRANCE + "97418110;GILLOT;2020013116;86;5.0;1;270;10.0;1013.2;12", "97418110", 10, 1013.2, {"timezone": "Indian/Reunion"}),
    "meteofrance-synop": ("numer_sta;date;pmer;dd;ff;u;pres;raf10;\n07005;20200131120000;101320;270;5.000000;99;99090;10.0;\n07005;20200131130000;mq;mq;mq;99;99090;mq;", "07005", 10, 1013.2, {}),
    "knmi": ("# STN,YYYYMMDD,   HH,   DD,   FH,   FF,   FX,    P,    U\n  260,20200131,   12,  270,   60,   50,  100,10132,   95", "260", 10, 1013.2, {}),
    "knmi-titled": ("# BRON: INSTITUUT (KNMI)\n# STN,YYYYMMDD,   HH,   DD,   FF\n  260,20200131,   12,  270,   50", "260", NAN, NAN, {}),
    "midas": ("Conventions,G,BADC-CSV,1\ndata\nob_end_time,id,ob_hour_count,version_num,src_id,mean_wind_dir,mean_wind_speed,max_gust_dir,max_gust_speed\n2020-01-31 12:00:00,226501,1,1,16596,270,9.72,250,19.44\n2020-01-31 13:00:00,226501,24,1,16596,270,12,NA,NA\nend data", "226501", 10, NAN, {}),
    "bom": ("wmo,aifstime_utc,gust_kmh,press,press_msl,wind_dir,wind_spd_kmh,wind_spd_kt\n94578,20200131120000,36,-9999,1013.2,W,18,10", "94578", 10, 1013.2, {}),
    "bom-archive": ("hm,Station Number,Year Month Day Hour Minutes in YYYY,MM,DD,HH24,MI format in Local time,Year Month Day Hour Minutes in YYYY,MM,DD,HH24,MI format in Local standard time,Wind speed in km/h,Wind speed quality,Wind direction in degrees true,Speed of maximum windgust in last 10 minutes in  km/h,#\nhm, 86282,2020,01,31,23,00,2020,01,31,22,00, 18.0,Y,270, 36.0,#\nhm, 86282,2020,02,01,00,00,2020,01,31,23,00, 18.0,S,270, 36.0,#", "86282", 10, NAN, {"timezone": "UTC+10:00"}),
    "meteostat": ("year,month,day,hour,wdir,wspd,wspd_source,wpgt,pres\n2020,1,31,12,270,18,metar,36,1013.2\n2020,1,31,13,270,18,dwd_mosmix,,", "41001", 10, 1013.2, {"station": "41001"}),
    "meteostat-bulk": ("2020-01-31,12,0.1,-1.6,88,0.0,,270,18.0,36.0,1013.2,,3\n", "41001", 10, 1013.2, {"station": "41001"}),
    "tmy3": ('723170,"GREENSBORO",NC,-5.0,36.100,-79.950,273\nDate (MM/DD/YYYY),Time (HH:MM),ETRN (W/m^2),RHum (%),Pressure (mbar),Wdir (degrees),Wspd (m/s)\n01/31/2020,07:00,0,77,993,270,5.0', "723170", NAN, NAN, {}),
    "campbell-toa5": ('"TOA5","Ridge","CR1000"\n"TIMESTAMP","RECORD","WS_mph_Max","WS_mph_Avg","WindDir_D1_WVT","WindDir_SD1_WVT"\n"TS","RN","miles/hour","miles/hour","Deg","Deg"\n"","","Max","Avg","WVc","WVc"\n"2020-01-31 05:00:00",0,22.37,11.18,270,12\n"2020-01-31 06:00:00",1,"NAN",7999,270,12', "Ridge", 10, NAN, {"timezone": "MST"}),
    "gempak": ("STN,YYMMDD/HHMM,PMSL,PRES,SPED,DRCT,GUST\nWTER,200131/1200,1013.2,-9999.0,5.0,270.0,19.44", "WTER", 10, 1013.2, {}),
    "thredds": ('time,station,air_pressure_at_sea_level[unit="hectoPascal"],wind_from_direction[unit="degrees"],wind_speed[unit="m/s"]\n2020-01-31 12:00:00Z,04V,1013.2,270,5', "04V", NAN, 1013.2, {}),
    "oklahoma-mesonet": ("STID,YR,MO,DA,HR,MI,WDIR,WSPD,WMAX\nADAX,2020,1,31,6,0,W,11.18,22.37", "ADAX", 10, NAN, {"timezone": "America/Chicago"}),
    "arm": ("time,wspd_arith_mean,qc_wspd_arith_mean,wspd_vec_mean,wdir_vec_mean\n2020-01-31 12:00,5,0,4,270\n2020-01-31 13:00,5,4,4,270", "41001", NAN, NAN, {"station": "41001"}),
    "ameriflux": ("TIMESTAMP_START,TIMESTAMP_END,WD,WS_F,WS_F_QC,PA\n202001310530,202001310600,270,5,0,98\n202001310630,202001310700,270,5,2,98", "41001", NAN, NAN, {"station": "41001", "timezone": "CST"}),
    "aviationweather-api": ("icaoId,obsTime,reportTime,wdir,wspd,wgst,slp\nKORD,1580472000,2020-01-31 13:00:00,270,9.72,19.44,1013.2", "KORD", 10, 1013.2, {}),
    "bom-one-minute": (BOM_MINUTE + "hd, 86282,2020,01,31,23,00,2020,01,31,22,00,2020,01,31,12,00, 18.0,Y,270,Y, 36.0,Y,#\nhd, 86282,2020,02,01,00,00,2020,01,31,23,00,2020,01,31,13,00, 18.0,W,270,Y, 36.0,Y,#", "86282", 10, NAN, {}),
    "cimis": ("Stn Id,Stn Name,Date,Hour (PST),Air Temp (C),qc,Wind Speed (m/s),qc,Wind Dir (0-360),qc\n2,Five,1/31/2020,0400,40,R,5,Y,270, \n2,Five,1/31/2020,0500,9, ,31,R,270, ", "2", NAN, NAN, {}),
    "davis-weatherlink": ('"Roof"\n"Date & Time","Wind Speed - km/h","Wind Direction","High Wind Speed - km/h","High Wind Direction"\n"1/31/20 6:00 AM","18","W","36","N"', "41001", 10, NAN, {"station": "41001", "timezone": "CST"}),
    "inmet": ("CODIGO (WMO):;A001\nData;Hora UTC;VENTO, DIREÇÃO HORARIA (gr) (° (gr));VENTO, RAJADA MAXIMA (m/s);VENTO, VELOCIDADE HORARIA (m/s);\n2020/01/31;1200 UTC;270;10;5,0;", "A001", 10, NAN, {}),
    "jma": (",東京,東京,東京,東京\n年月日時,風速(m/s),風速(m/s),風速(m/s),風速(m/s)\n,,,風向,風向\n,,品質情報,,品質情報\n2020/1/31 21:00:00,5.0,8,西,8\n2020/1/31 22:00:00,5.0,8,北西,2", "41001", NAN, NAN, {"station": "41001"}),
    "madis": ("stationId,observationTime,windDir,windSpeed,windSpeedDD\nA,1580472000,270,5,V\nA,1580475600,270,5,X", "A", NAN, NAN, {}),
    "met-eireann": ("date:  -  Date and Time (utc)\nwdsp:  -  Mean Wind Speed (knot)\n\ndate,ind,rain,msl,ind,wdsp,ind,wddir\n31-jan-2020 12:00,4,0,1013.2,2,9.72,2,270\n31-jan-2020 13:00,0,0,,4,9,2,270", "41001", NAN, 1013.2, {"station": "41001"}),
    "oklahoma-mesonet-series": ("  101 ! title\n  5 2020 01 31 00 00 00\n STID  STNM  TIME  WSPD  WDIR  WMAX\n ADAX  1  720  5.0  270  10\n ADAX  1  780  -996  -996  -996", "ADAX", 10, NAN, {}),
    "smhi": ("Stationsnamn;Stationsnummer;Nät\nVisby;78400;SMHI\n\nDatum;Tid (UTC);Vindriktning;Kvalitet;Vindhastighet;Kvalitet;;Tidsutsnitt:\n2020-01-31;11:00:00;;G;;G;;Kontrollerade data\n2020-01-31;12:00:00;270.0;G;5.0;G", "78400", NAN, NAN, {}),
    "visual-crossing": ("name,datetime,feelslike,windgust,windspeed,winddir,source\nX,2020-01-31T06:00:00,1,36,18,270,obs\nX,2020-01-31T07:00:00,1,36,18,270,comb", "41001", 10, NAN, {"station": "41001", "timezone": "CST", "units": "km/h"}),
    "weewx": ("dateTime,usUnits,barometer,pressure,windSpeed,windDir,windGust\n1580472000,16,1013.2,990,18,270,36", "41001", 10, 1013.2, {"station": "41001"}),
}
STATIONS = {
    "ncei-ghcnh-stations": ("GHCN_ID,LATITUDE,LONGITUDE,ELEVATION,ICAO\nUSW00000116,38.5,-91.25,304.8,KFYG", "USW00000116"),
    "ncei-ghcnh-stations-text": ("USW00000116  38.5000  -91.2500  304.8 MO WASHINGTON\n", "USW00000116"),
    "ncei-isd-stations-text": (f"Notes, first\n\n725300 94846 {'CHICAGO':29} US   IL KORD  +38.500 -091.250 +0304.8 19461001 20190801\n", "72530094846"),
    "mdl-stations": ("KORD    :        :CHICAGO :IL:1: 1000:N38.5000:W 91.2500: -6:\n", "KORD"),
    "eccc-stations": ("Climate ID,Station ID,Latitude (Decimal Degrees),Longitude (Decimal Degrees),Latitude,Longitude,Elevation (m)\n1010066,14,38.5,-91.25,383000000,-911500000,304.8", "1010066"),
    "ndbc-stations": ("# STATION_ID | OWNER | LOCATION | ELEV\n#\n0y2w3|CG|38.500 N 91.250 W (38&#176;30'0\" N)|1000 ft.", "0y2w3"),
}
# fmt: on


@pytest.mark.parametrize("layout", REPORTS)
def test_producers_reports(saved, caplog, layout):
    text, station, gust, pressure, options = REPORTS[layout]
    with caplog.at_level(logging.INFO, "gridmos"):
        obs = read_observations(saved(text, "41001.txt"), **options)
    assert f"layout {layout};" in caplog.text
    (row,) = obs.to_dict("records")
    assert (row["station"], row["time"]) == (station, pd.Timestamp("2020-01-31 12:00"))
    found = [row.get(name, NAN) for name in ("u", "v", "gust", "pressure")]
    np.testing.assert_allclose(found, [5, 0, gust, pressure], atol=0.01)
    if "timezone" in options:
        with pytest.raises(InputError, match="--timezone"):
            read_observations(saved(text))


@pytest.mark.parametrize("layout", STATIONS)
def test_producers_station_lists(saved, caplog, layout):
    text, station = STATIONS[layout]
    with caplog.at_level(logging.INFO, "gridmos"):
        (row,) = read_stations(saved(text)).itertuples(index=False)
    assert f"layout {layout};" in caplog.text
    assert row[:4] == (station, 38.5, -91.25, pytest.approx(304.8))


def test_every_shipped_layout_has_a_sample():
    sampled = {*REPORTS, *STATIONS, "ndbc-supplemental", "ncei-gsod"}
    assert {one.name for one in layouts.shipped()} == sampled


def test_what_a_producer_leaves_open_is_asked_or_said(saved):
    with pytest.raises(InputError, match=r"each day's mean .* knots"):
        read_observations(saved("STATION,DATE,WDSP,MXSPD,GUST\nA,2020-01-31,12.0,19.0,31.1"))
    with pytest.raises(InputError, match="Pass --units km/h, mph"):
        read_observations(saved(REPORTS["visual-crossing"][0]), station="A", timezone="UTC")
    with pytest.warns(GridmosWarning, match="fills gaps with forecasts"):
        read_observations(saved(REPORTS["meteostat-bulk"][0]), station="A")


def test_only_the_status_digit_of_a_midas_flag_counts(saved):
    flags = ["6", "106", "16", "1006", "1106.0", "NA"]
    rows = "".join(f"2020-01-31 0{n}:00,1,270,{n + 1},{flag}\n" for n, flag in enumerate(flags))
    obs = read_observations(saved("ob_time,src_id,wind_direction,wind_speed,wind_speed_q\n" + rows))
    assert list(obs["time"].dt.hour) == [0, 2, 3, 5]


def test_an_hourly_peak_is_not_read_as_a_mean(saved):
    text = "#YY  MM DD hh mm PRES PTIME WSPD WDIR WTIME\n2020 01 31 12 00 1019.3 1154 6 270 1154"
    with pytest.warns(GridmosWarning, match="neither a mean nor a gust"):
        obs = read_observations(saved(text, "41001.supl"))
    assert obs["speed"].isna().all() and obs["pressure"][0] == 1019.3


def test_dwd_kept_central_european_time_before_2000(saved):
    text = "STATIONS_ID;MESS_DATUM;QN;FF_10;DD_10\n44;199912311200;3;5;270\n44;200001021200;3;5;90"
    assert list(read_observations(saved(text))["time"].dt.hour) == [11, 12]


def test_99_tenths_is_a_wind_and_no_code(saved):
    text = REPORTS["knmi"][0].replace("   50,", "   99,")
    assert read_observations(saved(text))["speed"][0] == pytest.approx(9.9)


def test_a_layout_of_ones_own(saved):
    layout = """
    timezone = "UTC+01:00"
    missing = ["x"]
    columns = { station = "P", time = "Tag,Uhr", speed = "A", direction = "B" }
    units = { speed = "0.1 kt", direction = "10 deg" }
    quality = [{ column = "Q{}", fails = "bad" }]
    """
    rows = ["13:00;100;9;ok", "14:00;x;9;ok", "15:00;100;9;bad"]
    path = saved("P;Tag;Uhr;A;B;QA\n" + "".join(f"M;31.01.2020;{row}\n" for row in rows))
    obs = read_observations(path, layout=saved(layout, "mine.toml"))
    assert (obs["time"][0].hour, obs["u"][0]) == (12, pytest.approx(-5.14444))
    assert obs.attrs["dropped"] == {"no wind": 1, "failed quality check": 1}
    for mistake, message in (
        ('columns = { sped = "A" }', "Did you mean 'speed'"),
        ('title = "("', "not a regular expression"),
        ('timezone = "Mars"', "not a known time zone"),
    ):
        with pytest.raises(InputError, match=rf"bad\.toml.*{message}"):
            read_observations(path, layout=saved(mistake, "bad.toml"))


def test_real_files_that_once_failed(data):
    folder = data / "faults/observations"
    for name, station, time, speed, direction in (
        ("lcd_after_rename_local_time_mph.csv", "08449013025", "2018-01-01", 2.68, 10),
        ("meteofrance_hourly_after_rename_DIR_wins.csv", "59343001", "2025-01-01", 11.9, 200),
        ("knmi_after_rename_tenths_as_ms.txt", "260", "1951-08-01 01:00", 1, 180),
        ("gempak_after_rename_sped_as_mph.csv", "3EVZ8", "2021-03-30 20:00", 6.7, 10),
        ("ndbc_latest_obs_MM_and_mm.txt", "22101", "2018-07-30 21:00", 1, 190),
        ("ndbc_drift_hhmm_22101.txt", "22101", "2018-08-01 14:00", 1, 20),
    ):
        row = read_observations(folder / name).set_index(["station", "time"]).loc[station, time]
        assert np.ravel(row[["speed", "direction"]])[:2] == pytest.approx([speed, direction], 0.01)
