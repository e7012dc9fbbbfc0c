# The public data sets. A study needs the `files`; the `extras` are fetched with them. Both are
# found in an archive by name alone. `sources` gives each download's SHA-256 or MD5 sum. A set
# is kept in the subfolder of its name, unless `subfolder` gives another.
kit4:
  credit: >-
    Hauptmann, Kolehmainen, Mach, Savolainen, Seppänen and Siltanen, Open 2D Electrical Impedance
    Tomography data archive, arXiv:1704.01178; Zenodo record 1203914, CC BY 4.0.
  files: [datamat_*.mat]
  extras: [fantom_*.jpg]
  sources:
    https://zenodo.org/records/1203914/files/data_mat_files.zip: md5:ad9f03325cafc9aae8c0149927de8e06
    https://zenodo.org/records/1203914/files/target_photos.zip: md5:dbebe6df5c3c8e8f6bcaa0cb0e703915
ring:
  credit: >-
    University of Ottawa, 2008; EIDORS sample data, which name no author or licence for it.
  files: [ottawa_2dphantom_data_2008.mat]
  sources:
    https://raw.githubusercontent.com/eidors3d/eidors-readonly/92270c118d791f6c57a6f5dcf55b9b4850d338b8/eidors/sample_data/ottawa_2dphantom_data_2008.mat: 5a98b8dee197fb43463f7d9ae4f081173fb41be30b10df14db54ee65a16a0c5c
act3:
  credit: >-
    Isaacson, Mueller, Newell and Siltanen, Reconstructions of chest phantoms by the d-bar method
    for electrical impedance tomography, IEEE Trans. Med. Imaging 23, 821, 2004; EIDORS contributed
    data, Creative Commons with attribution.
  files: [ACT2000r.txt]
  extras: [ACT2000q.txt, ACT2006r.txt, ACT2006q.txt, ssout1.dat]
  sources:
    https://raw.githubusercontent.com/eidors3d/eidors-readonly/92270c118d791f6c57a6f5dcf55b9b4850d338b8/htdocs/data_contrib/jn_chest_phantom/RPI_2d_chest_phantom_data.zip: f72a57cc51810d6ebeb81192bff80d92a74c55ceb3f5cf7bfef6335ece71d7ff
ktc2023:
  credit: >-
    Räsänen et al., Kuopio Tomography Challenge 2023 open electrical impedance tomographic dataset,
    Zenodo record 8252370 and its later versions.
  files: [ref.mat, data1.mat, data2.mat, data3.mat, data4.mat]
montreal:
  credit: >-
    © 1995 Andy Adler, CC BY-ND 2.5; EIDORS sample data. Adler and Lionheart, Uses and abuses of
    EIDORS: an extensible software base for EIT, Physiol. Meas., 2006.
  files: [montreal_data_1995.mat]
  sources:
    https://raw.githubusercontent.com/eidors3d/eidors-readonly/92270c118d791f6c57a6f5dcf55b9b4850d338b8/eidors/sample_data/montreal_data_1995.mat: 4b6235290f7e567113d14808e550d3faaf8493d6bbcfa6403550eb02b184fdd4
pail:
  credit: >-
    Soleimani, Gómez-Laberge and Adler, Physiol. Meas. 27, S103, 2006; EIDORS contributed data,
    Creative Commons with attribution.
  files: [avgdata_ph1t1.mat, avgdata_ph2t1.mat]
  sources:
    https://raw.githubusercontent.com/eidors3d/eidors-readonly/92270c118d791f6c57a6f5dcf55b9b4850d338b8/htdocs/data_contrib/cg_deforming_tank_phantom/cg_invitro_14-10-05.zip: 5f81ed98d82767be61d53eed3cae71feaae0ccfba477e23a1361f5fd324d847b
chests:
  credit: >-
    Gómez-Laberge, 2005 (the adult), and Heinrich et al., Intensive Care Med. 32, 1392, 2006 (the
    newborn); EIDORS contributed data, Creative Commons with attribution.
  files: [vivo150905_t1_001.get, P04P-1016.get]
  extras: [P04P-1016.prl]
  sources:
    https://raw.githubusercontent.com/eidors3d/eidors-readonly/92270c118d791f6c57a6f5dcf55b9b4850d338b8/htdocs/data_contrib/cg_normal_breathing_2006/cg_invivo_1pl.zip: 76750c6ea8cd4a28f0b5f78b12c20819618068899fed441ed5dca3a169676249
    https://raw.githubusercontent.com/eidors3d/eidors-readonly/92270c118d791f6c57a6f5dcf55b9b4850d338b8/htdocs/data_contrib/if-neonate-spontaneous/if-neonate-spontaneous.zip: 33617f59518147f38245e18d16f80657a82d1e61bf89b92549d77e1286335e39
pigs:
  credit: >-
    Frerichs et al., Intensive Care Med. 24, 829, 1998; EIDORS contributed data, Creative Commons
    with attribution.
  subfolder: ventilation
  files: [1-control.RAW, 1-injury.RAW, 2-control.RAW, 2-injury.RAW]
  sources:
    https://raw.githubusercontent.com/eidors3d/eidors-readonly/92270c118d791f6c57a6f5dcf55b9b4850d338b8/htdocs/data_contrib/if-experimental-lung-injury/if-experimental-lung-injury.zip: 135a90ce5fcfd05ad5c7f7062ddf1ccb3e35a694ccf88aef85486d4c4f34d7b4
act5:
  credit: >-
    Hamilton, Muller, Isaacson, Kolehmainen, Newell, Rajabi Shishvan, Saulnier and Toivanen, Fast
    absolute 3D CGO-based electrical impedance tomography on experimental tank data, Physiol. Meas.
    43, 124001, 2022; for the device, Rajabi Shishvan, Abdelwahab and Saulnier,
    doi:10.5281/zenodo.4635480. Open data, with no licence named.
  files: [ACT5_05282021_100_saline_opt_gr.mat, ACT5_05282021_100_1targ_opt_gr.mat]
  sources:
    https://raw.githubusercontent.com/sarahjhamilton/open3D_EIT_data/a74368fa832f9985862e76a8c840fb85918f9dda/ACT5_05282021_100_saline_opt_gr.mat: 5379260f3e86bccbebf68b3a87b23ae5c262a8e182e9aef38cc753bc2794f096
    https://raw.githubusercontent.com/sarahjhamilton/open3D_EIT_data/a74368fa832f9985862e76a8c840fb85918f9dda/ACT5_05282021_100_1targ_opt_gr.mat: 789a3429523f381431a157820e39a9c7648539e8302b8b9fe19d45ecdd9f1784
